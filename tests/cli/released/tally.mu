// Obeys the commands in `script`. Its variables need different kinds of home on different machines.

memory script: u8[32768];
view pairs: u16[] of script, big_endian;
memory totals: u32[2];
var total: u32;
var step: i8;

proc main() {
    let at: u15 = 0;
    loop {
        let command = script[at];
        at += 1;
        decode command[2:0] {
            "000" => { halt; }
            "001" => { total += pairs[3] as u32; }
            "010" => { totals[1] = total; }
            "011" => { step -= 1; }
            "100" => { putc('!'); }
            "101" => { total = 0; }
            "110" => { step = 0; }
            "111" => { putc(command); }
        }
    }
}
