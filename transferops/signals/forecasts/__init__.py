"""The law of the next sample, and the forecasts and simulations that it gives."""
