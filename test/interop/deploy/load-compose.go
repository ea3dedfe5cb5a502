// Prints a Compose file as JSON, loaded as Docker Compose loads it: with its .env, against the schema, and for consistency.
package main

import (
	"context"
	"log"
	"os"

	"github.com/compose-spec/compose-go/v2/cli"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	options := must(cli.NewProjectOptions(os.Args[1:], cli.WithOsEnv, cli.WithEnvFiles(), cli.WithDotEnv))
	project := must(options.LoadProject(context.Background()))
	must(os.Stdout.Write(must(project.MarshalJSON())))
}
