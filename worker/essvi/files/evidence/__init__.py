"""What a file's own figures show, where the names of its columns leave a doubt."""
