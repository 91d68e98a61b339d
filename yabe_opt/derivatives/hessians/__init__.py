"""Second derivatives: given, differenced or learnt from steps."""
