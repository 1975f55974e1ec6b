"""What compiled code is built from: decorators, vector arithmetic and small dense algebra."""
