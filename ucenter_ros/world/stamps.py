"""What a message's stamp can say about its age."""

OTHER_CLOCK = 10.0  # s; a stamp this far from the node's time is on another clock
