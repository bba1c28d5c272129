package example;

import org.apache.commons.numbers.gamma.Erfc;

/** One maturity, with chi = rho * psi. Here k is ln(strike / forward). */
record Smile(double theta, double psi, double chi) {
  double totalVariance(double k) {
    double m = theta + chi * k;
    return 0.5 * (m + Math.sqrt(m * m + (psi * psi - chi * chi) * k * k));
  }

  /** The out-of-the-money option, over the discounted forward. */
  double timeValue(double k) {
    double s = Math.sqrt(totalVariance(k)), d1 = -k / s + s / 2, sign = k >= 0 ? 1 : -1;
    return Math.max(sign * (normal(sign * d1) - Math.exp(k) * normal(sign * (d1 - s))), 0);
  }

  /** The probability of ending further from the forward than k. Only the refined layer needs it. */
  double tail(double k) {
    double w = totalVariance(k), s = Math.sqrt(w), d2 = -k / s - s / 2, sign = k >= 0 ? 1 : -1;
    double slope = (chi * w + (psi * psi - chi * chi) * k / 2) / (2 * w - theta - chi * k);
    return normal(sign * d2) - sign * Math.exp(-d2 * d2 / 2) * slope / (2 * s * Math.sqrt(2 * Math.PI));
  }

  private static double normal(double x) {
    return 0.5 * Erfc.value(-x / Math.sqrt(2));
  }
}
