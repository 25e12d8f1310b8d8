//! The text form of draft-ietf-dtn-eid-pattern, and the shorter forms that people type.

use bpgate_bundle::Eid;
use nom::branch::alt;
use nom::character::complete::{alphanumeric1, char, space0, u64 as number};
use nom::combinator::{all_consuming, opt, value};
use nom::multi::separated_list1;
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};

use super::{EidPattern, Glob, IpnPattern, MAX_PART, Ranges};

type Problem = &'static str;

/// Adds one item, that is, what stands between two `|`.
pub(super) fn item(text: &str, pattern: &mut EidPattern) -> Result<(), Problem> {
    if matches!(text, "*" | "**" | "*:*" | "*:**") {
        *pattern = EidPattern::any();
        return Ok(());
    }
    let (scheme, ssp) = text.split_once(':').ok_or("must start with `ipn:` or `dtn:`, or be `*`")?;
    match (scheme.to_ascii_lowercase().as_str(), ssp) {
        (schemes, "**" | "*") => any_ssp(schemes, pattern)?,
        ("ipn", _) => pattern.ipn.extend(ipn(ssp)?),
        ("dtn", _) if ssp.eq_ignore_ascii_case("none") => pattern.ipn.push(IpnPattern::null()),
        ("dtn", _) => pattern.globs.extend(dtn(ssp)?),
        _ => return Err("must start with `ipn:` or `dtn:`"),
    }
    Ok(())
}

fn any_ssp(schemes: &str, pattern: &mut EidPattern) -> Result<(), Problem> {
    let schemes =
        all_consuming(alt((bracketed(alphanumeric1), alphanumeric1.map(|one| vec![one])))).parse(schemes);
    let (_, schemes) = schemes.map_err(|_| "has a malformed list of schemes")?;
    // A bundle carries only a scheme's number, so a name that we do not know needs its number beside it.
    let mut numbers = Vec::new();
    let mut unknown_names = 0;
    for scheme in schemes {
        match (scheme, scheme.parse::<u64>()) {
            ("ipn", _) | (_, Ok(2)) => pattern.ipn.push(IpnPattern::all()),
            ("dtn", _) | (_, Ok(1)) => {
                pattern.ipn.push(IpnPattern::null());
                pattern.globs.push(Glob::all());
            }
            (_, Ok(number)) => numbers.push((number, number)),
            (_, Err(_)) => unknown_names += 1,
        }
    }
    if unknown_names > numbers.len() {
        return Err("names a scheme other than `ipn` and `dtn`; give its number, as in `65536:**`");
    }
    pattern.other_schemes = numbers.into_iter().collect();
    Ok(())
}

fn ipn(ssp: &str) -> Result<Vec<IpnPattern>, Problem> {
    const FORMS: Problem = "must be ipn:NODE.SERVICE or ipn:ALLOCATOR.NODE.SERVICE, \
        where each part is a number, `*` or a range such as `[1-9]`";
    let (_, elements) = all_consuming(separated_list1(char('.'), element)).parse(ssp).map_err(|_| FORMS)?;
    // `!` is the local node only in the place of a two-element EID's node number.
    if ssp.rfind('!').is_some_and(|at| at > 0 || elements.len() != 2) {
        return Err(FORMS);
    }
    let narrow = |element: &Ranges| {
        let fitting = element.intersection(&Ranges::between(0, MAX_PART));
        if fitting.is_empty() { Err("has an allocator or node number over 4294967295") } else { Ok(fitting) }
    };
    match elements.as_slice() {
        [_] => Err("has no service number; add `.*` for every service of the node"),
        [nodes, services] => Ok(IpnPattern::qualified(nodes, services)),
        [allocators, nodes, services] => {
            Ok(vec![IpnPattern::new(narrow(allocators)?, narrow(nodes)?, services.clone())])
        }
        _ => Err(FORMS),
    }
}

fn element(input: &str) -> IResult<&str, Ranges> {
    alt((
        value(Ranges::all(), char('*')),
        value(Ranges::only(MAX_PART), char('!')),
        number.map(Ranges::only),
        bracketed(interval).map(Ranges::from_iter),
    ))
    .parse(input)
}

fn interval(input: &str) -> IResult<&str, (u64, u64)> {
    let end = alt((preceded((space0, char('-'), space0), number), value(u64::MAX, char('+'))));
    let ordered =
        |(one, other): (u64, Option<u64>)| (one.min(other.unwrap_or(one)), one.max(other.unwrap_or(one)));
    (number, opt(end)).map(ordered).parse(input)
}

fn bracketed<'a, T>(
    each: impl Parser<&'a str, Output = T, Error = nom::error::Error<&'a str>>,
) -> impl Parser<&'a str, Output = Vec<T>, Error = nom::error::Error<&'a str>> {
    delimited(char('['), separated_list1(char(','), delimited(space0, each, space0)), char(']'))
}

fn dtn(ssp: &str) -> Result<Vec<Glob>, Problem> {
    let path = ssp.strip_prefix("//").ok_or("lacks the `//` after `dtn:`")?;
    if path.contains(char::is_whitespace) || path.contains(",dtn:") || path.contains(",ipn:") {
        return Err("holds a space or a second pattern; write several as a list, and a space as `%20`");
    }
    if path.contains(['[', ']', '{', '}']) {
        return Err(
            "has brackets, but a `dtn` pattern has no ranges or alternatives; use `*`, `**` or a list",
        );
    }
    if path.contains('*') && !path.contains('/') && !path.ends_with("**") {
        return Err("is ambiguous; add `/**` for every endpoint of those nodes, or `/` for their node IDs");
    }
    // A pattern is normalised as an EID is, so that escapes compare by value.
    let closed = if path.ends_with("**") { "/" } else { "" };
    match format!("dtn:{ssp}{closed}").parse() {
        Ok(Eid::Dtn(normal)) => Glob::expand(normal.strip_suffix(closed).unwrap_or(&normal)),
        _ => Err("has no node name, or is longer than 1024 bytes"),
    }
}
