"""What a client asks of a survey, as the report, the dashboard and the exported figures show it."""
