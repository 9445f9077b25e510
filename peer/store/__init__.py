"""Our own versioned files and folders."""
