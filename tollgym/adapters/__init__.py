"""Other libraries' models, files and wrappers, made to play on tollgym's episodes."""
