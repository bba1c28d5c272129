package example;

import java.util.ArrayList;
import java.util.List;

/** A function that is linear between points. The first is (0, 0), and the others are added in order. */
final class Polyline {
  private record Point(double x, double y) {}

  private final List<Point> points = new ArrayList<>(List.of(new Point(0, 0)));

  void add(double x, double y) {
    points.add(new Point(x, y));
  }

  /** Beyond the last point, it keeps its last slope. */
  double continuing(double x) {
    int i = 1;
    while (i < points.size() - 1 && points.get(i).x < x) {
      i++;
    }
    Point a = points.get(i - 1), b = points.get(i);
    return a.y + (x - a.x) / (b.x - a.x) * (b.y - a.y);
  }

  /** Beyond the last point, it stays. */
  double holding(double x) {
    return continuing(Math.min(x, last().x));
  }

  /** Outside the points, it is the line through the first and the last. */
  double averaging(double x) {
    return x < 0 || x > last().x ? x * last().y / last().x : continuing(x);
  }

  private Point last() {
    return points.get(points.size() - 1);
  }
}
