"""The figures in docs/forecast.md."""
