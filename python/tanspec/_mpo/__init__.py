"""The term compiler: from the terms of a model or an operator to an MPO."""
