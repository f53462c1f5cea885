"""The discrete problem M u' + A u + N(u) = f: building it, solving it and recognizing it."""
