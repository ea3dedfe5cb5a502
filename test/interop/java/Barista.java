import com.sun.net.httpserver.*;
import java.net.*;
import java.net.http.*;
import java.nio.file.*;
import java.security.*;
import java.security.cert.Certificate;
import java.security.cert.CertificateFactory;
import java.security.spec.PKCS8EncodedKeySpec;
import java.util.*;
import javax.net.ssl.*;

/**
 * Stands in for an agent of MCP Mesh's Spring Boot starter, with the JDK alone. Like one, it makes up its own id, fails
 * if its port is taken, and reads its certificate from files.
 */
public class Barista {
  static final String DRINK = "espresso";
  static final Map<String, String> ENV = System.getenv();

  public static void main(String[] args) throws Exception {
    var tls = ENV.containsKey("MCP_MESH_TLS_CERT") ? readTls() : null;
    int port = Integer.parseInt(ENV.getOrDefault("MCP_MESH_HTTP_PORT", ENV.getOrDefault("SERVER_PORT", "0")));
    var server = listen(new InetSocketAddress(ENV.get("SERVER_ADDRESS"), port), tls);
    server.createContext("/", Barista::answer);
    server.start();

    var name = ENV.getOrDefault("MCP_MESH_AGENT_NAME", "named-in-code");
    var id = name + "-" + UUID.randomUUID().toString().substring(0, 8);
    var registration = """
        {"agent_id": "%s", "name": "%s", "runtime": "java", "http_host": "%s", "http_port": %d,
         "tools": [{"function_name": "brew", "capability": "coffee"}]}"""
        .formatted(id, name, ENV.get("MCP_MESH_HTTP_HOST"), server.getAddress().getPort());
    var client = HttpClient.newBuilder().sslContext(tls == null ? SSLContext.getDefault() : tls).build();
    var heart = Thread.currentThread();
    Runtime.getRuntime().addShutdownHook(new Thread(() -> {
      heart.interrupt();
      tell(client, "DELETE", "/agents/" + id, "");
    }));
    System.out.println("Brewing " + DRINK);
    while (true) {
      tell(client, "POST", "/heartbeat", registration);
      Thread.sleep(5000);
    }
  }

  static void answer(HttpExchange exchange) throws java.io.IOException {
    exchange.getRequestBody().readAllBytes();
    var reply = """
        event: message
        data: {"jsonrpc": "2.0", "id": 1, "result": {"content": [{"type": "text", "text": "%s %d"}]}}

        """.formatted(DRINK, ProcessHandle.current().pid()).getBytes();
    exchange.getResponseHeaders().add("Content-Type", "text/event-stream");
    exchange.sendResponseHeaders(200, reply.length);
    exchange.getResponseBody().write(reply);
    exchange.close();
  }

  static void tell(HttpClient client, String method, String path, String body) {
    var request = HttpRequest.newBuilder(URI.create(ENV.get("MCP_MESH_REGISTRY_URL") + path))
        .version(HttpClient.Version.HTTP_1_1)
        .header("Content-Type", "application/json")
        .method(method, HttpRequest.BodyPublishers.ofString(body));
    try {
      System.out.println(method + " " + client.send(request.build(), HttpResponse.BodyHandlers.discarding()).statusCode());
    } catch (Exception error) {
      System.out.println(method + " " + error);
    }
  }

  static HttpServer listen(InetSocketAddress address, SSLContext tls) throws Exception {
    if (tls == null) return HttpServer.create(address, 0);
    var server = HttpsServer.create(address, 0);
    server.setHttpsConfigurator(new HttpsConfigurator(tls) {
      @Override
      public void configure(HttpsParameters connection) {
        var parameters = tls.getDefaultSSLParameters();
        parameters.setNeedClientAuth(true);
        connection.setSSLParameters(parameters);
      }
    });
    return server;
  }

  static SSLContext readTls() throws Exception {
    var pem = Files.readString(Path.of(ENV.get("MCP_MESH_TLS_KEY"))).replaceAll("-----.*-----|\\s", "");
    var key = KeyFactory.getInstance("EC").generatePrivate(new PKCS8EncodedKeySpec(Base64.getDecoder().decode(pem)));
    var store = KeyStore.getInstance("JKS");
    store.load(null);
    store.setKeyEntry("own", key, new char[0], readCertificates("MCP_MESH_TLS_CERT"));
    for (var ca : readCertificates("MCP_MESH_TLS_CA")) store.setCertificateEntry("ca" + ca.hashCode(), ca);

    var keys = KeyManagerFactory.getInstance("SunX509");
    keys.init(store, new char[0]);
    var trust = TrustManagerFactory.getInstance("PKIX");
    trust.init(store);
    var context = SSLContext.getInstance("TLS");
    context.init(keys.getKeyManagers(), trust.getTrustManagers(), null);
    return context;
  }

  static Certificate[] readCertificates(String variable) throws Exception {
    try (var file = Files.newInputStream(Path.of(ENV.get(variable)))) {
      return CertificateFactory.getInstance("X.509").generateCertificates(file).toArray(Certificate[]::new);
    }
  }
}
