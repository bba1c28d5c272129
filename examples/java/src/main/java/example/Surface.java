package example;

import com.fasterxml.jackson.databind.JsonNode;
import java.util.OptionalDouble;

/** A published eSSVI surface. `t` is years from its as_of, and `u` is variance time. */
final class Surface {
  private final Carry carry;
  private final Clock clock;
  private final Polyline timeByClock = new Polyline();
  private final Polyline theta = new Polyline(), psi = new Polyline(), chi = new Polyline();
  private final boolean hasSpot, futures;

  Surface(JsonNode document) {
    int schema = document.path("schema").asInt();
    if (schema != 1 && schema != 2) {
      throw new IllegalArgumentException("cannot read schema " + document.path("schema"));
    }
    hasSpot = document.hasNonNull("spot");
    futures = document.path("futures").asBoolean();
    carry = new Carry(document);
    clock = new Clock(document);
    for (JsonNode slice : document.required("slices")) {
      double t = number(slice, "t");
      timeByClock.add(clock.at(t), t);
      theta.add(t, number(slice, "theta"));
      psi.add(t, number(slice, "psi"));
      chi.add(t, number(slice, "rho") * number(slice, "psi"));
    }
  }

  static double number(JsonNode parent, String field) {
    if (!parent.path(field).isNumber()) {
      throw new IllegalArgumentException("the surface has no number in `" + field + "`");
    }
    return parent.get(field).doubleValue();
  }

  double forward(double t, OptionalDouble spot) {
    if (spot.isEmpty()) {
      return carry.forward(t);
    }
    if (!hasSpot) {
      throw new IllegalArgumentException("the surface has no spot, so it cannot be moved to another");
    }
    return carry.forward(t, spot.getAsDouble());
  }

  double discount(double t) {
    return carry.discount(t);
  }

  /** It equals t at each expiry, and everywhere if there is no clock and no announcement. */
  double varianceTime(double t) {
    return extended(timeByClock, clock.at(t));
  }

  Smile smile(double u) {
    return new Smile(extended(theta, u), psi.holding(u), chi.holding(u));
  }

  /** On futures the last slope of theta may be negative, so the average slope goes on. */
  private double extended(Polyline line, double x) {
    return futures ? line.averaging(x) : line.continuing(x);
  }
}
