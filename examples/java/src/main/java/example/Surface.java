package example;

import com.fasterxml.jackson.databind.JsonNode;
import java.util.ArrayList;
import java.util.List;
import java.util.function.ToDoubleFunction;

/** A published eSSVI surface. Maturities are years from its as_of. */
final class Surface {
  /** A slice, or the start of time. */
  private record Knot(double t, double forward, double discount, Smile smile) {}

  private final List<Knot> knots = new ArrayList<>();
  private final boolean hasSpot;

  Surface(JsonNode document) {
    if (document.path("schema").asInt() != 1) {
      throw new IllegalArgumentException("cannot read schema " + document.path("schema"));
    }
    JsonNode slices = document.required("slices");
    hasSpot = document.hasNonNull("spot");
    double start = hasSpot ? number(document, "spot") : number(slices.required(0), "forward");
    knots.add(new Knot(0, start, 1, new Smile(0, 0, 0)));
    for (JsonNode slice : slices) {
      double psi = number(slice, "psi");
      Smile smile = new Smile(number(slice, "theta"), psi, number(slice, "rho") * psi);
      knots.add(new Knot(number(slice, "t"), number(slice, "forward"), number(slice, "discount"), smile));
    }
  }

  static double number(JsonNode parent, String field) {
    if (!parent.path(field).isNumber()) {
      throw new IllegalArgumentException("the surface has no number in `" + field + "`");
    }
    return parent.get(field).doubleValue();
  }

  /** What multiplies every forward when the spot moves. */
  double spotRatio(double spot) {
    if (!hasSpot) {
      throw new IllegalArgumentException("the surface has no spot, so it cannot be moved to another");
    }
    return spot / knots.get(0).forward;
  }

  double forward(double t) {
    return curve(t, Knot::forward);
  }

  double discount(double t) {
    return curve(t, Knot::discount);
  }

  /** Linear between knots. Beyond the last, theta keeps its slope while psi and chi stay. */
  Smile smile(double t) {
    int i = later(t);
    Knot a = knots.get(i - 1), b = knots.get(i);
    double share = (t - a.t) / (b.t - a.t), held = Math.min(share, 1);
    return new Smile(
        a.smile.theta() + share * (b.smile.theta() - a.smile.theta()),
        a.smile.psi() + held * (b.smile.psi() - a.smile.psi()),
        a.smile.chi() + held * (b.smile.chi() - a.smile.chi()));
  }

  /** Log-linear between knots. Beyond the last, the line through the first and the last. */
  private double curve(double t, ToDoubleFunction<Knot> value) {
    int i = later(t);
    Knot b = knots.get(i), a = knots.get(t > b.t ? 0 : i - 1);
    double from = value.applyAsDouble(a), to = value.applyAsDouble(b);
    return from * Math.pow(to / from, (t - a.t) / (b.t - a.t));
  }

  /** The first slice at or after t, or else the last. */
  private int later(double t) {
    int i = 1;
    while (i < knots.size() - 1 && knots.get(i).t < t) {
      i++;
    }
    return i;
  }
}
