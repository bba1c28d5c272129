"""The models that Global eSSVI is measured against. The worker imports none of this."""
