//! 3GPP's AVPs.

use crate::wire::AvpId;

pub const SGSN_MCC_MNC: AvpId = AvpId::of_3gpp(18);
pub const IP_DOMAIN_ID: AvpId = AvpId::of_3gpp(537).optional();
pub const PUBLIC_IDENTITY: AvpId = AvpId::of_3gpp(601);
pub const WILDCARDED_PUBLIC_IDENTITY: AvpId = AvpId::of_3gpp(634);
pub const USER_IDENTITY: AvpId = AvpId::of_3gpp(700);
pub const MSISDN: AvpId = AvpId::of_3gpp(701);
pub const SERVICE_INFORMATION: AvpId = AvpId::of_3gpp(873);
pub const PS_INFORMATION: AvpId = AvpId::of_3gpp(874);
pub const EVENT_TRIGGER: AvpId = AvpId::of_3gpp(1006);
pub const SUBSCRIPTION_DATA: AvpId = AvpId::of_3gpp(1400);
pub const TERMINAL_INFORMATION: AvpId = AvpId::of_3gpp(1401);
pub const IMEI: AvpId = AvpId::of_3gpp(1402);
pub const ULR_FLAGS: AvpId = AvpId::of_3gpp(1405);
pub const VISITED_PLMN_ID: AvpId = AvpId::of_3gpp(1407);
pub const CANCELLATION_TYPE: AvpId = AvpId::of_3gpp(1420);
pub const USER_ID: AvpId = AvpId::of_3gpp(1444).optional();
pub const SUBSESSION_ENFORCEMENT_INFO: AvpId = AvpId::of_3gpp(2201);
pub const USER_IDENTIFIER: AvpId = AvpId::of_3gpp(3102);
pub const EXTERNAL_IDENTIFIER: AvpId = AvpId::of_3gpp(3111);
