package example;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.time.OffsetDateTime;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.apache.kafka.clients.consumer.ConsumerConfig;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.StringDeserializer;

/** Reads the results topic. */
final class Results {
  private static final Duration PATIENCE = Duration.ofSeconds(30);
  private static final ObjectMapper JSON = new ObjectMapper();

  private Results() {}

  /** The newest surface of each of these underlyings. A long-lived pricer would go on polling. */
  static Map<String, JsonNode> newest(String servers, String topic, Set<String> underlyings)
      throws IOException {
    Map<String, Object> settings =
        Map.of(
            ConsumerConfig.BOOTSTRAP_SERVERS_CONFIG, servers,
            // Without this, surfaces from aborted transactions would be read too.
            ConsumerConfig.ISOLATION_LEVEL_CONFIG, "read_committed",
            ConsumerConfig.AUTO_OFFSET_RESET_CONFIG, "earliest",
            ConsumerConfig.ALLOW_AUTO_CREATE_TOPICS_CONFIG, false);
    Map<String, JsonNode> newest = new HashMap<>();
    try (var consumer = new KafkaConsumer<>(settings, new StringDeserializer(), new StringDeserializer())) {
      List<TopicPartition> partitions =
          consumer.partitionsFor(topic, PATIENCE).stream()
              .map(info -> new TopicPartition(topic, info.partition()))
              .toList();
      if (partitions.isEmpty()) {
        throw new IOException("there is no topic " + topic);
      }
      consumer.assign(partitions);
      Map<TopicPartition, Long> ends = consumer.endOffsets(partitions, PATIENCE);
      Instant heard = Instant.now();
      // Transaction markers take offsets, so the position tells the end, not the last record.
      while (partitions.stream().anyMatch(p -> consumer.position(p, PATIENCE) < ends.get(p))) {
        for (var record : consumer.poll(Duration.ofMillis(200))) {
          heard = Instant.now();
          if (record.key() != null && record.value() != null && underlyings.contains(record.key())) {
            newest.merge(record.key(), JSON.readTree(record.value()), Results::later);
          }
        }
        if (Instant.now().isAfter(heard.plus(PATIENCE))) {
          throw new IOException("the broker stopped answering before the end of " + topic);
        }
      }
    }
    return newest;
  }

  private static JsonNode later(JsonNode held, JsonNode next) {
    return asOf(next).isAfter(asOf(held)) ? next : held;
  }

  private static OffsetDateTime asOf(JsonNode document) {
    return OffsetDateTime.parse(document.required("as_of").asText());
  }
}
