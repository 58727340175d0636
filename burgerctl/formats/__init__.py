"""Reading and writing files, without torch. `reading` and `writing` choose among the folders' formats."""
