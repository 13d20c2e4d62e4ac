// -m am2900 --emit place
// A `decode` goes through the mapping PROM.
var op: u8;
var x: u16;
proc main() {
    decode op[1:0] {
        "00" => { x += 1; }
        "01" => { x -= 1; }
        "10" => { x = !x; }
        "11" => { x = 0; }
    }
}
