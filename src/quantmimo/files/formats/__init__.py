"""What serves only the files that earlier releases stored. Only their readers import it."""
