"""How numbers, dates, codes and categories are written, and when two spellings mean the same."""
