package httpapi

// BuiltinRoutes is for the tests that must leave no route out.
func BuiltinRoutes() []Route { return new(Handler).builtinRoutes() }
