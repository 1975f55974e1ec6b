"""What `data=` can name: a user's file, a published set, a simulation or a video."""
