"""A result as the files that people and other systems read. Nothing here touches the network."""
