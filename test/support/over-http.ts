// For the second run of the call tests, in which agents do not multiplex.
process.env.MCP_MESH_MULTIPLEX = "false";
