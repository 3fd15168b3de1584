"""Steps a model in time, however stiff it is. See docs/explanation/integration.md."""
