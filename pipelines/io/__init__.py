"""The sources and sinks that need a service's client: Kafka, Pub/Sub and Jetstream. None of this imports Beam."""
