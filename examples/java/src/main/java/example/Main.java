package example;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.JsonNodeFactory;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.OptionalDouble;
import java.util.stream.Collectors;
import org.apache.kafka.common.KafkaException;

/** Prices options from the newest surfaces in the results topic, and prints one JSON object for each. */
public final class Main {
  private static final String OPTION = "UNDERLYING,STRIKE,YEARS,C|P[,SPOT]";

  private record Option(String underlying, double strike, double t, boolean isCall, OptionalDouble spot) {
    static Option parse(String text) {
      String[] words = text.split(",");
      if (words.length < 4 || words.length > 5 || !words[3].matches("[CP]")) {
        throw new IllegalArgumentException(text + " is not " + OPTION);
      }
      var spot = words.length == 5 ? OptionalDouble.of(positive(words[4])) : OptionalDouble.empty();
      return new Option(words[0], positive(words[1]), positive(words[2]), words[3].equals("C"), spot);
    }
  }

  private Main() {}

  public static void main(String[] args) {
    try {
      if (args.length < 3) {
        throw new IllegalArgumentException("usage: SERVERS TOPIC " + OPTION + "...");
      }
      List<Option> options = Arrays.stream(args).skip(2).map(Option::parse).toList();
      var names = options.stream().map(Option::underlying).collect(Collectors.toSet());
      Map<String, JsonNode> documents = Results.newest(args[0], args[1], names);
      for (Option option : options) {
        if (!documents.containsKey(option.underlying)) {
          throw new IOException(args[1] + " holds no surface for " + option.underlying);
        }
        System.out.println(price(documents.get(option.underlying), option));
      }
    } catch (IllegalArgumentException | IOException | KafkaException error) {
      System.err.println("pricer: " + error.getMessage());
      System.exit(error instanceof IllegalArgumentException ? 2 : 1);
    }
  }

  private static JsonNode price(JsonNode document, Option option) {
    Surface surface = new Surface(document);
    double t = option.t, discount = surface.discount(t), forward = surface.forward(t, option.spot);
    double k = Math.log(option.strike / forward), u = surface.varianceTime(t);
    double intrinsic = Math.max((option.isCall ? 1 : -1) * (forward - option.strike), 0);
    Smile smile = surface.smile(u);

    ObjectNode result = JsonNodeFactory.instance.objectNode();
    result.put("underlying", option.underlying).put("as_of", document.path("as_of").asText());
    result.put("forward", forward).put("discount", discount);
    result.put("vol", Math.sqrt(smile.totalVariance(k) / t));
    result.put("price", discount * (forward * smile.timeValue(k) + intrinsic));
    JsonNode block = document.path("refined");
    if (block.path("version").asInt() == 1) {
      result.put("refined", discount * (forward * new Refined(surface, block).timeValue(k, u) + intrinsic));
    }
    return result;
  }

  private static double positive(String word) {
    double value = Double.parseDouble(word);
    if (!(value > 0 && Double.isFinite(value))) {
      throw new IllegalArgumentException(word + " is not a positive number");
    }
    return value;
  }
}
