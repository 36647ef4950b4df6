package update

import "encoding/binary"

// NoAdvertisePath is the path of an NLRI that is originated here for one peer alone.
var NoAdvertisePath = func() Path {
	path := []byte(localPath)
	path[atFlags] |= pathNoAdvertise
	return Path(appendAttribute(path, optionalTransitive, attrCommunities, binary.BigEndian.AppendUint32(nil, communityNoAdvertise)))
}()
