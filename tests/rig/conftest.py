from hack.rig import isolation

collect_ignore = [] if isolation.is_inside() else ["inside"]
