import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.format.Json;
import java.io.FileReader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Properties;

/** Prints Debezium's events until it is killed. It stores its offset only while the file "stores" exists. */
public class Engine {
    public static void main(String[] arguments) throws Exception {
        Properties properties = new Properties();
        properties.load(new FileReader(arguments[0]));
        DebeziumEngine.create(Json.class).using(properties).notifying((events, committer) -> {
            boolean stores = Files.exists(Path.of("stores"));
            if (stores) {
                for (var event : events) {
                    committer.markProcessed(event);
                }
                committer.markBatchFinished();
            }
            for (var event : events) {
                System.out.println(event.value());
            }
        }).using((success, message, error) -> {
            System.err.println(message);
            System.exit(1);
        }).build().run();
    }
}
