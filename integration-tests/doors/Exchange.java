import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Map;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.StringDeserializer;
import org.apache.kafka.common.serialization.StringSerializer;

/**
 * Usage: Exchange BROKERS TOPIC... Sends each line of standard input, which is a topic, a tab and a value, all under one
 * key. Then it prints the values of these other topics, until it is ended.
 */
public class Exchange {
  public static void main(String[] args) throws Exception {
    Map<String, Object> settings = Map.of("bootstrap.servers", args[0], "auto.offset.reset", "earliest");
    var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    var partitions = new ArrayList<TopicPartition>();
    try (var producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer())) {
      for (String line; (line = input.readLine()) != null; ) {
        String[] parts = line.split("\t", 2);
        producer.send(new ProducerRecord<>(parts[0], "sensor", parts[1])).get();
      }
      for (int at = 1; at < args.length; at++)
        for (var part : producer.partitionsFor(args[at])) partitions.add(new TopicPartition(part.topic(), part.partition()));
    }
    var output = new PrintStream(System.out, true, StandardCharsets.UTF_8);
    try (var consumer = new KafkaConsumer<>(settings, new StringDeserializer(), new StringDeserializer())) {
      consumer.assign(partitions);
      while (true) for (var record : consumer.poll(Duration.ofSeconds(1))) output.println(record.value());
    }
  }
}
