package example;

import static example.Surface.number;

import com.fasterxml.jackson.databind.JsonNode;
import java.time.Duration;
import java.time.OffsetDateTime;
import java.util.ArrayList;
import java.util.List;

/** The days of variance since as_of: by the document's `clock` or else the calendar, and its announcements. */
final class Clock {
  private static final double DAY_MICROS = 86_400e6;

  private record Step(double day, double size) {}

  private final OffsetDateTime asOf;
  private final List<Step> steps = new ArrayList<>();
  /** By calendar days from the first open, which is `origin` days from as_of. */
  private final Polyline sessions = new Polyline();
  private double origin = 0;

  Clock(JsonNode document) {
    asOf = OffsetDateTime.parse(document.required("as_of").asText());
    for (JsonNode announcement : document.path("announcements")) {
      if (announcement.hasNonNull("at")) {
        double day = (micros(announcement.get("at")) + 1) / DAY_MICROS;
        steps.add(new Step(day, announcement.path("step").asDouble()));
      }
    }
    if (document.hasNonNull("clock")) {
      addSessions(document.get("clock"));
    } else {
      sessions.add(1, 1);
    }
  }

  /** The reading `t` years from as_of. */
  double at(double t) {
    double day = 365 * t, reading = sessions.averaging(day - origin) - sessions.averaging(-origin);
    for (Step step : steps) {
      reading += step.day <= day ? step.size : 0;
    }
    return reading;
  }

  private void addSessions(JsonNode clock) {
    long first = micros(clock.required("sessions").required(0).required("open"));
    origin = first / DAY_MICROS;
    double reading = 0, lastOpen = 0, lastClose = 0;
    for (JsonNode run : clock.get("sessions")) {
      String days = run.required("days").asText();
      for (int n = days.indexOf('1'); n >= 0; n = days.indexOf('1', n + 1)) {
        double open = (micros(run.required("open")) - first + n * DAY_MICROS) / DAY_MICROS;
        if (open > lastClose) {
          double missed = Math.max(Math.rint(open - lastOpen) - 1, 0);
          reading += number(clock, "night") + missed * number(clock, "closed_day");
          sessions.add(open, reading);
        }
        lastOpen = open;
        lastClose = (micros(run.required("close")) - first + n * DAY_MICROS) / DAY_MICROS;
        reading += number(run, "weight");
        sessions.add(lastClose, reading);
      }
    }
  }

  /** From as_of. */
  private long micros(JsonNode instant) {
    return Duration.between(asOf, OffsetDateTime.parse(instant.asText())).toNanos() / 1000;
  }
}
