"""What has just happened on the site: the end of the log, and the tables that the live signals read from it."""
