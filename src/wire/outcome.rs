//! How a request went, in a form that is small enough to count by.

use std::fmt;
use std::str::FromStr;

use super::codes::result;

/// A Result-Code, an Experimental-Result-Code (RFC 6733 §7.6), or only the class of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome(pub u16);

const EXPERIMENTAL: u16 = 10_000;
const CLASS: u16 = 20_000;
const EXPERIMENTAL_CLASS: u16 = CLASS + EXPERIMENTAL;

impl Outcome {
    pub const NONE: Outcome = Outcome(0);

    #[inline]
    pub fn new(code: u32, is_experimental: bool) -> Outcome {
        if code < 10_000 {
            Outcome(code as u16 + if is_experimental { EXPERIMENTAL } else { 0 })
        } else {
            Outcome::NONE
        }
    }

    pub fn code(self) -> Option<u32> {
        (1..CLASS).contains(&self.0).then_some(u32::from(self.0 % EXPERIMENTAL))
    }

    pub fn is_experimental(self) -> bool {
        (EXPERIMENTAL..CLASS).contains(&self.0)
    }

    pub fn is_success(self) -> bool {
        matches!(self.code(), Some(2000..3000))
    }

    pub fn is_failure(self) -> bool {
        self.0 % EXPERIMENTAL >= 3000
    }

    pub fn is_redirect(self) -> bool {
        matches!(self.0.into(), result::REDIRECT_INDICATION | result::REALM_REDIRECT_INDICATION)
    }

    /// Keeps the codes of the base protocol, of credit control and 3GPP's that have names. Of others, keeps the class.
    pub fn coarsened(self) -> Outcome {
        let is_known = match self.0.checked_sub(EXPERIMENTAL) {
            None => {
                matches!(self.0, 0 | 1001 | 2001 | 2002 | 3001..=3011 | 4001..=4003 | 4010..=4012 | 5001..=5017 | 5030 | 5031)
            }
            Some(code) => {
                matches!(code, 2001..=2004 | 4100..=4101 | 4141..=4144 | 4181..=4182 | 4201 | 4221..=4226 | 4241 | 4261 | 5001..=5012 | 5061..=5068 | 5100..=5108 | 5140..=5144 | 5147..=5149 | 5420..=5423 | 5450..=5454 | 5470..=5471 | 5490 | 5510..=5515 | 5550..=5558 | 5570 | 5650..=5653)
            }
        };
        if is_known { self } else { Outcome(CLASS + self.0 / 1000 * 1000) }
    }
}

impl FromStr for Outcome {
    type Err = String;

    fn from_str(text: &str) -> Result<Outcome, String> {
        let digits = text.trim_start_matches("experimental_");
        let is_experimental = digits != text;
        match digits.parse() {
            Ok(code @ 1000..6000) => Ok(Outcome::new(code, is_experimental)),
            _ => Err(format!("`{text}` is not a result; write it as 5012 or experimental_5001")),
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            0 => f.write_str("other"),
            EXPERIMENTAL_CLASS.. => write!(f, "experimental_{}xxx", (self.0 - EXPERIMENTAL_CLASS) / 1000),
            CLASS.. => write!(f, "{}xxx", (self.0 - CLASS) / 1000),
            EXPERIMENTAL.. => write!(f, "experimental_{}", self.0 - EXPERIMENTAL),
            code => code.fmt(f),
        }
    }
}
