package port

// DuplicateID is in the Problem of a port that has refused a neighbour because
// its router ID is in use.
const DuplicateID = "duplicate router ID"
