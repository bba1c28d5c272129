package example;

import static example.Surface.number;

import com.fasterxml.jackson.databind.JsonNode;
import java.util.ArrayList;
import java.util.List;

/** Forwards and discount factors. The underlying grows between expiries, and drops by each cash dividend. */
final class Carry {
  private record Dividend(double t, double amount) {}

  private final List<Dividend> dividends = new ArrayList<>();
  private final Polyline logGrowth = new Polyline(), logDiscount = new Polyline();
  private final double start;

  Carry(JsonNode document) {
    for (JsonNode dividend : document.path("dividends")) {
      dividends.add(new Dividend(number(dividend, "t"), number(dividend, "amount")));
    }
    JsonNode slices = document.required("slices");
    start = document.hasNonNull("spot") ? number(document, "spot") : number(slices.required(0), "forward");
    double t = 0, forward = start, grown = 0;
    for (JsonNode slice : slices) {
      double next = number(slice, "t"), target = number(slice, "forward");
      grown += growthRate(t, forward, next, target) * (next - t);
      logGrowth.add(next, grown);
      logDiscount.add(next, Math.log(number(slice, "discount")));
      t = next;
      forward = target;
    }
  }

  double forward(double t) {
    return forward(t, start);
  }

  double forward(double t, double spot) {
    double left = spot;
    for (Dividend dividend : dividends) {
      if (dividend.t <= t) {
        left -= dividend.amount * Math.exp(-logGrowth.averaging(dividend.t));
      }
    }
    return left * Math.exp(logGrowth.averaging(t));
  }

  double discount(double t) {
    return Math.exp(logDiscount.averaging(t));
  }

  /** The rate that takes one forward to the next, through the dividends between them. Newton's method. */
  private double growthRate(double from, double forward, double to, double target) {
    double rate = 0;
    for (int step = 0; step < 30; step++) {
      double owed = target, slope = 0;
      for (Dividend dividend : dividends) {
        if (from < dividend.t && dividend.t <= to) {
          double grown = dividend.amount * Math.exp(rate * (to - dividend.t));
          owed += grown;
          slope += grown * (to - dividend.t);
        }
      }
      rate -= (rate * (to - from) - Math.log(owed / forward)) / (to - from - slope / owed);
    }
    return rate;
  }
}
