package example;

import com.fasterxml.jackson.databind.JsonNode;
import java.util.ArrayList;
import java.util.List;

/** The optional `refined` block: a piecewise-linear density at each of its maturities, in variance time. */
final class Refined {
  private final Surface surface;
  private final double start, end, wing;
  private final List<Double> times = new ArrayList<>();
  private final List<Density> densities = new ArrayList<>();

  Refined(Surface surface, JsonNode block) {
    this.surface = surface;
    start = Surface.number(block, "start");
    end = Surface.number(block, "end");
    wing = Surface.number(block, "wing");
    times.add(start);
    for (JsonNode slice : block.required("slices")) {
      times.add(Surface.number(slice, "t"));
      densities.add(new Density(slice));
    }
    times.add(end);
  }

  /** The out-of-the-money option, over the discounted forward. */
  double timeValue(double k, double t) {
    int i = 0;
    while (i < densities.size() && times.get(i + 1) <= t) {
      i++;
    }
    double x = Math.exp(k), first = surface.smile(Math.min(t, start)).timeValue(k);
    double lower = i == 0 ? first : densities.get(i - 1).timeValue(x);
    double upper =
        i < densities.size()
            ? densities.get(i).timeValue(x)
            : Math.max(lower, surface.smile(Math.max(t, end)).timeValue(k));
    double early = times.get(i), late = times.get(i + 1);
    double share =
        (t - early) / (late - early) * (deviation(late) + deviation(early)) / (deviation(t) + deviation(early));
    double mix = lower + Math.max(0, Math.min(share, 1)) * (upper - lower);
    double value = Math.max(mix, first);
    return value >= wing ? value : Math.max(value, farWing(surface.smile(t), k));
  }

  private double deviation(double t) {
    return Math.sqrt(surface.smile(t).theta());
  }

  /** eSSVI far from the money; nearer, its tangent that reaches `wing` at the forward. */
  private double farWing(Smile smile, double k) {
    if (isFar(smile, k)) {
      return smile.timeValue(k);
    }
    double near = k, far = k >= 0 ? 700 : -700;
    for (int step = 0; step < 64; step++) {
      double middle = (near + far) / 2;
      if (isFar(smile, middle)) {
        far = middle;
      } else {
        near = middle;
      }
    }
    return wing + Math.expm1(k) / Math.expm1(far) * (smile.timeValue(far) - wing);
  }

  private boolean isFar(Smile smile, double k) {
    return smile.timeValue(k) + Math.abs(Math.expm1(k)) * smile.tail(k) <= wing;
  }

  /** A density f at knots x, rescaled to mass 1 and mean 1. */
  private static final class Density {
    private final double[] x, f;

    Density(JsonNode slice) {
      x = slice.required("moneyness").valueStream().mapToDouble(JsonNode::doubleValue).toArray();
      f = slice.required("density").valueStream().mapToDouble(JsonNode::doubleValue).toArray();
      double mass = 0, moment = 0;
      for (int i = 1; i < x.length - 1; i++) {
        double weight = f[i] * (x[i + 1] - x[i - 1]) / 2;
        mass += weight;
        moment += weight * (x[i - 1] + x[i] + x[i + 1]) / 3;
      }
      double mean = moment / mass;
      for (int i = 0; i < x.length; i++) {
        x[i] /= mean;
        f[i] *= mean / mass;
      }
    }

    /** The integral of payoff times density, exact on each interval. */
    double timeValue(double strike) {
      double sum = 0;
      for (int i = 0; i < x.length - 1; i++) {
        double a = strike >= 1 ? Math.max(x[i], strike) : x[i];
        double b = strike >= 1 ? x[i + 1] : Math.min(x[i + 1], strike);
        if (a < b) {
          double slope = (f[i + 1] - f[i]) / (x[i + 1] - x[i]);
          double fa = f[i] + slope * (a - x[i]), fb = f[i] + slope * (b - x[i]);
          double pa = Math.abs(a - strike), pb = Math.abs(b - strike);
          sum += (b - a) * (fa * (2 * pa + pb) + fb * (pa + 2 * pb)) / 6;
        }
      }
      return sum;
    }
  }
}
