"""Making LLVM code of a user's function, with what is known of a search to speed it up."""
