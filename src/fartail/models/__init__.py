"""The kinds of model, behind one calling convention."""
