"""The mathematics of a receiver. Each estimate looks both ways in time, so none needs time to lock."""
