"""Tagged animals: their growth, and the recaptures of released groups."""
