import com.sun.source.tree.LiteralTree;
import com.sun.source.util.JavacTask;
import com.sun.source.util.TreeScanner;
import java.io.File;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import java.util.Base64;
import javax.tools.Diagnostic;
import javax.tools.DiagnosticCollector;
import javax.tools.JavaFileObject;
import javax.tools.ToolProvider;
import javax.xml.parsers.DocumentBuilderFactory;

/** Parses the .java and .xml files that it is given, and prints each Java string's file and its value in Base64. */
public class Parse {
    public static void main(String[] paths) throws Exception {
        for (String path : paths) {
            if (path.endsWith(".xml")) DocumentBuilderFactory.newInstance().newDocumentBuilder().parse(new File(path));
        }

        var compiler = ToolProvider.getSystemJavaCompiler();
        var problems = new DiagnosticCollector<JavaFileObject>();
        var files = compiler.getStandardFileManager(problems, null, StandardCharsets.UTF_8);
        var sources = files.getJavaFileObjectsFromStrings(Arrays.stream(paths).filter(p -> p.endsWith(".java")).toList());
        for (var unit : ((JavacTask) compiler.getTask(null, files, problems, null, null, sources)).parse()) {
            new TreeScanner<Void, Void>() {
                @Override
                public Void visitLiteral(LiteralTree literal, Void unused) {
                    if (literal.getValue() instanceof String text) {
                        String value = Base64.getEncoder().encodeToString(text.getBytes(StandardCharsets.UTF_8));
                        System.out.println(unit.getSourceFile().getName() + " " + value);
                    }
                    return null;
                }
            }.scan(unit, null);
        }
        problems.getDiagnostics().forEach(System.err::println);
        if (problems.getDiagnostics().stream().anyMatch(each -> each.getKind() == Diagnostic.Kind.ERROR)) System.exit(1);
    }
}
