"""Search strategies. They ask for points and are told values; none calls the objective."""
