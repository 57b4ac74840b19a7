"""All that serves only the source paper's claims and our manuscript. Nothing else imports it."""
