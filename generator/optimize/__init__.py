"""From sums of tensor products to cheap programs of binary contractions."""
