//! What parses leaves as it came, and still parses to the same once every block is encoded anew.
#![no_main]

use bpgate_bundle::{Bundle, CrcType, Eid, StatusReport};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = StatusReport::from_payload(input);
    let bundle = match Bundle::parse(input.into()) {
        Ok(bundle) => bundle,
        Err(failure) => return assert!(failure.buffer == input && !failure.to_string().is_empty()),
    };
    assert_eq!(bundle.clone().encode().to_vec(), input);
    let destination = &bundle.primary().destination;
    assert!(destination.to_string().bytes().all(|byte| byte.is_ascii_graphic()));
    if let Ok(reparsed) = destination.to_string().parse::<Eid>() {
        assert_eq!(&reparsed, destination);
    }

    let mut edited = bundle.clone();
    edited.set_primary_crc(CrcType::Crc16).unwrap();
    for block in bundle.blocks() {
        let _ = block.check_content(bundle.limits());
        edited.set_crc(block.header.number, CrcType::Crc16);
    }
    let again = Bundle::parse(edited.encode().to_vec().as_slice().into()).unwrap();
    assert_eq!(again.primary().destination, *destination);
    assert!(
        again
            .blocks()
            .map(|block| (block.header, block.data))
            .eq(bundle.blocks().map(|block| (block.header, block.data)))
    );
});
