"""What users state: terms, sets and problems. And what they get back: results and fronts."""
