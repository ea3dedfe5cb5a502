package com.example.barista;

import io.mcpmesh.MeshAgent;
import io.mcpmesh.MeshTool;
import io.mcpmesh.Param;
import io.mcpmesh.Selector;
import io.mcpmesh.types.McpMeshTool;
import java.util.Map;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;

@MeshAgent(name = "barista")
@SpringBootApplication
public class BaristaApplication {
  static final String DRINK = "espresso";

  public static void main(String[] args) {
    System.out.println("Brewing " + DRINK);
    SpringApplication.run(BaristaApplication.class, args);
  }

  @MeshTool(capability = "coffee")
  public String brew() {
    return DRINK + " " + ProcessHandle.current().pid();
  }

  @MeshTool(capability = "echo")
  public Object echo(@Param("box") Map<String, Object> box) {
    if (!box.containsKey("value")) throw new IllegalArgumentException("the box is empty");
    return box.get("value");
  }

  @MeshTool(capability = "grind", dependencies = @Selector(capability = "beans", tags = "+dark"))
  public Object grind(@Param("grams") int grams, McpMeshTool<Map<String, Object>> beans) {
    return beans == null || !beans.isAvailable() ? "no beans" : beans.call(Map.of("grams", grams));
  }
}
