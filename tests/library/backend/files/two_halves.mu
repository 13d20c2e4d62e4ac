// -m am9080a --emit allocate --emit select
// Both halves of AMD's board obey one set of fields.
var pc: u16 @ cat(hi.R[15], lo.R[15]), ADDR;
proc main() { pc += 1; }
