//! Numbers assigned by RFC 6733 and its extensions.

pub mod tgpp;

pub mod application {
    pub const COMMON: u32 = 0;
    pub const ACCOUNTING: u32 = 3;
    pub const CREDIT_CONTROL: u32 = 4;
    pub const CX: u32 = 16_777_216;
    pub const SH: u32 = 16_777_217;
    pub const RX: u32 = 16_777_236;
    pub const GX: u32 = 16_777_238;
    pub const STA: u32 = 16_777_250;
    pub const S6A: u32 = 16_777_251;
    pub const S13: u32 = 16_777_252;
    pub const SLG: u32 = 16_777_255;
    pub const SWM: u32 = 16_777_264;
    pub const SWX: u32 = 16_777_265;
    pub const GXX: u32 = 16_777_266;
    pub const S9: u32 = 16_777_267;
    pub const S6B: u32 = 16_777_272;
    pub const SLH: u32 = 16_777_291;
    pub const SY: u32 = 16_777_302;
    pub const SD: u32 = 16_777_303;
    pub const S6M: u32 = 16_777_310;
    pub const S6C: u32 = 16_777_312;
    pub const SGD: u32 = 16_777_313;
    pub const S6T: u32 = 16_777_345;
    pub const T6A: u32 = 16_777_346;
    pub const RELAY: u32 = u32::MAX;
}

pub mod command {
    pub const CAPABILITIES_EXCHANGE: u32 = 257;
    pub const RE_AUTH: u32 = 258;
    pub const AA: u32 = 265;
    pub const DIAMETER_EAP: u32 = 268;
    pub const ACCOUNTING: u32 = 271;
    pub const CREDIT_CONTROL: u32 = 272;
    pub const ABORT_SESSION: u32 = 274;
    pub const SESSION_TERMINATION: u32 = 275;
    pub const DEVICE_WATCHDOG: u32 = 280;
    pub const DISCONNECT_PEER: u32 = 282;
    pub const REGISTRATION_TERMINATION: u32 = 304;
    pub const PUSH_PROFILE: u32 = 305;
    pub const PUSH_NOTIFICATION: u32 = 309;
    pub const UPDATE_LOCATION: u32 = 316;
    pub const CANCEL_LOCATION: u32 = 317;
    pub const AUTHENTICATION_INFORMATION: u32 = 318;
    pub const INSERT_SUBSCRIBER_DATA: u32 = 319;
    pub const DELETE_SUBSCRIBER_DATA: u32 = 320;
    pub const PURGE_UE: u32 = 321;
    pub const RESET: u32 = 322;
    pub const NOTIFY: u32 = 323;
    pub const ME_IDENTITY_CHECK: u32 = 324;
    pub const SPENDING_LIMIT: u32 = 8_388_635;
    pub const SPENDING_STATUS_NOTIFICATION: u32 = 8_388_636;
}

pub mod avp {
    pub const USER_NAME: u32 = 1;
    pub const FRAMED_IP_ADDRESS: u32 = 8;
    pub const CALLED_STATION_ID: u32 = 30;
    pub const FRAMED_IPV6_PREFIX: u32 = 97;
    pub const HOST_IP_ADDRESS: u32 = 257;
    pub const AUTH_APPLICATION_ID: u32 = 258;
    pub const ACCT_APPLICATION_ID: u32 = 259;
    pub const VENDOR_SPECIFIC_APPLICATION_ID: u32 = 260;
    pub const REDIRECT_HOST_USAGE: u32 = 261;
    pub const REDIRECT_MAX_CACHE_TIME: u32 = 262;
    pub const SESSION_ID: u32 = 263;
    pub const ORIGIN_HOST: u32 = 264;
    pub const SUPPORTED_VENDOR_ID: u32 = 265;
    pub const VENDOR_ID: u32 = 266;
    pub const FIRMWARE_REVISION: u32 = 267;
    pub const RESULT_CODE: u32 = 268;
    pub const PRODUCT_NAME: u32 = 269;
    pub const DISCONNECT_CAUSE: u32 = 273;
    pub const AUTH_SESSION_STATE: u32 = 277;
    pub const ORIGIN_STATE_ID: u32 = 278;
    pub const FAILED_AVP: u32 = 279;
    pub const ERROR_MESSAGE: u32 = 281;
    pub const ROUTE_RECORD: u32 = 282;
    pub const DESTINATION_REALM: u32 = 283;
    pub const PROXY_INFO: u32 = 284;
    pub const REDIRECT_HOST: u32 = 292;
    pub const DESTINATION_HOST: u32 = 293;
    pub const ERROR_REPORTING_HOST: u32 = 294;
    pub const ORIGIN_REALM: u32 = 296;
    pub const EXPERIMENTAL_RESULT: u32 = 297;
    pub const EXPERIMENTAL_RESULT_CODE: u32 = 298;
    pub const INBAND_SECURITY_ID: u32 = 299;
    pub const DRMP: u32 = 301;
    pub const CC_REQUEST_NUMBER: u32 = 415;
    pub const CC_REQUEST_TYPE: u32 = 416;
    pub const SUBSCRIPTION_ID: u32 = 443;
    pub const SUBSCRIPTION_ID_DATA: u32 = 444;
    pub const SUBSCRIPTION_ID_TYPE: u32 = 450;
    pub const REDIRECT_REALM: u32 = 620;
    pub const OC_SUPPORTED_FEATURES: u32 = 621;
    pub const OC_FEATURE_VECTOR: u32 = 622;
    pub const OC_OLR: u32 = 623;
    pub const OC_SEQUENCE_NUMBER: u32 = 624;
    pub const OC_VALIDITY_DURATION: u32 = 625;
    pub const OC_REPORT_TYPE: u32 = 626;
    pub const OC_REDUCTION_PERCENTAGE: u32 = 627;
    pub const OC_PEER_ALGO: u32 = 648;
    pub const SOURCE_ID: u32 = 649;
    pub const LOAD: u32 = 650;
    pub const LOAD_TYPE: u32 = 651;
    pub const LOAD_VALUE: u32 = 652;
    pub const OC_MAXIMUM_RATE: u32 = 670;
}

pub mod result {
    pub const SUCCESS: u32 = 2001;
    pub const COMMAND_UNSUPPORTED: u32 = 3001;
    pub const UNABLE_TO_DELIVER: u32 = 3002;
    pub const REALM_NOT_SERVED: u32 = 3003;
    pub const TOO_BUSY: u32 = 3004;
    pub const LOOP_DETECTED: u32 = 3005;
    pub const REDIRECT_INDICATION: u32 = 3006;
    pub const APPLICATION_UNSUPPORTED: u32 = 3007;
    pub const INVALID_HDR_BITS: u32 = 3008;
    pub const UNKNOWN_PEER: u32 = 3010;
    pub const REALM_REDIRECT_INDICATION: u32 = 3011;
    pub const AVP_UNSUPPORTED: u32 = 5001;
    pub const AUTHORIZATION_REJECTED: u32 = 5003;
    pub const INVALID_AVP_VALUE: u32 = 5004;
    pub const MISSING_AVP: u32 = 5005;
    pub const AVP_OCCURS_TOO_MANY_TIMES: u32 = 5009;
    pub const NO_COMMON_APPLICATION: u32 = 5010;
    pub const UNSUPPORTED_VERSION: u32 = 5011;
    pub const UNABLE_TO_COMPLY: u32 = 5012;
    pub const INVALID_AVP_LENGTH: u32 = 5014;
    pub const INVALID_MESSAGE_LENGTH: u32 = 5015;
    pub const NO_COMMON_SECURITY: u32 = 5017;
}

pub const VENDOR_3GPP: u32 = 10415;
