"""The public interface: from a user's data to a `Fit`."""
