"""Files in and out, without torch. `reading` and `writing` choose among the formats of the folders."""
