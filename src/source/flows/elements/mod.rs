//! The information elements of IPFIX, whose numbers NetFlow v9 shares.

pub(super) mod iana;

use crate::column::{ColumnType, same_name};

/// What a field of a record means.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Element {
    /// The private enterprise that has defined it, or 0 for IANA.
    pub enterprise: u32,
    pub number: u16,
}

impl Element {
    pub const fn iana(number: u16) -> Self {
        Self { enterprise: 0, number }
    }
}

/// The enterprise under which RFC 5103 has each element again, for the reverse direction.
const REVERSE: u32 = 29_305;

/// How an element's bytes are read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Coding {
    Unsigned,
    Signed,
    Float,
    Truth,
    Address,
    Text,
    Mac,
    Bytes,
    Seconds,
    Milliseconds,
    /// NTP's format, rounded to so many nanoseconds.
    Ntp(u64),
    /// Milliseconds since the exporter started.
    Uptime,
    MicrosecondsBeforeExport,
}

impl Coding {
    pub fn kind(self) -> ColumnType {
        match self {
            Self::Unsigned | Self::Signed => ColumnType::Integer,
            Self::Float => ColumnType::Double,
            Self::Truth => ColumnType::Boolean,
            Self::Address => ColumnType::Address,
            Self::Text | Self::Mac | Self::Bytes => ColumnType::Text,
            _ => ColumnType::Timestamp,
        }
    }
}

/// The number, name and coding of each element in [`NAMES`].
fn registered() -> impl Iterator<Item = (u16, &'static str, Coding)> {
    let mut next = 0;
    NAMES.split_ascii_whitespace().filter_map(move |word| {
        if let Ok(number) = word.parse() {
            next = number;
            return None;
        }
        let (name, coding) = word.split_once(':').unwrap_or((word, ""));
        let coding = match coding {
            "signed" => Coding::Signed,
            "float" => Coding::Float,
            "truth" => Coding::Truth,
            "address" => Coding::Address,
            "text" => Coding::Text,
            "mac" => Coding::Mac,
            "bytes" => Coding::Bytes,
            "s" => Coding::Seconds,
            "ms" => Coding::Milliseconds,
            "us" => Coding::Ntp(1000),
            "ns" => Coding::Ntp(1),
            _ => Coding::Unsigned,
        };
        next += 1;
        Some((next - 1, name, coding))
    })
}

/// Finds an element by its IANA name, or as `ie_NUMBER` or `ie_ENTERPRISE_NUMBER`, whose coding is not known.
pub(super) fn find(name: &str) -> Option<(Element, Option<Coding>)> {
    let name = name.to_ascii_lowercase();
    if let Some(numbers) = name.strip_prefix("ie_") {
        let (enterprise, number) = numbers.split_once('_').unwrap_or(("0", numbers));
        return Some((Element { enterprise: enterprise.parse().ok()?, number: number.parse().ok()? }, None));
    }
    let (enterprise, name) = name.strip_prefix("reverse").map_or((0, &name[..]), |name| (REVERSE, name));
    let (number, _, coding) = registered().find(|(_, own, _)| same_name(own, name))?;
    Some((Element { enterprise, number }, Some(coding)))
}

/// IANA's names in the order of their numbers, each with its coding unless that is unsigned. A number in the list gives
/// that of the next name.
const NAMES: &str = "
    1 octetDeltaCount packetDeltaCount deltaFlowCount protocolIdentifier ipClassOfService tcpControlBits
    sourceTransportPort sourceIPv4Address:address sourceIPv4PrefixLength ingressInterface destinationTransportPort
    destinationIPv4Address:address destinationIPv4PrefixLength egressInterface ipNextHopIPv4Address:address
    bgpSourceAsNumber bgpDestinationAsNumber bgpNextHopIPv4Address:address postMCastPacketDeltaCount
    postMCastOctetDeltaCount flowEndSysUpTime flowStartSysUpTime postOctetDeltaCount postPacketDeltaCount
    minimumIpTotalLength maximumIpTotalLength sourceIPv6Address:address destinationIPv6Address:address
    sourceIPv6PrefixLength destinationIPv6PrefixLength flowLabelIPv6 icmpTypeCodeIPv4 igmpType samplingInterval
    samplingAlgorithm flowActiveTimeout flowIdleTimeout engineType engineId exportedOctetTotalCount
    exportedMessageTotalCount exportedFlowRecordTotalCount ipv4RouterSc:address sourceIPv4Prefix:address
    destinationIPv4Prefix:address mplsTopLabelType mplsTopLabelIPv4Address:address samplerId samplerMode 50
    samplerRandomInterval classId minimumTTL maximumTTL fragmentIdentification postIpClassOfService
    sourceMacAddress:mac postDestinationMacAddress:mac vlanId postVlanId ipVersion flowDirection
    ipNextHopIPv6Address:address bgpNextHopIPv6Address:address ipv6ExtensionHeaders 70 mplsTopLabelStackSection:bytes
    mplsLabelStackSection2:bytes mplsLabelStackSection3:bytes mplsLabelStackSection4:bytes
    mplsLabelStackSection5:bytes mplsLabelStackSection6:bytes mplsLabelStackSection7:bytes
    mplsLabelStackSection8:bytes mplsLabelStackSection9:bytes mplsLabelStackSection10:bytes destinationMacAddress:mac
    postSourceMacAddress:mac interfaceName:text interfaceDescription:text samplerName:text octetTotalCount
    packetTotalCount flagsAndSamplerId fragmentOffset forwardingStatus mplsVpnRouteDistinguisher:bytes
    mplsTopLabelPrefixLength srcTrafficIndex dstTrafficIndex applicationDescription:text applicationId:bytes
    applicationName:text 98 postIpDiffServCodePoint multicastReplicationFactor 100 className:text
    classificationEngineId layer2packetSectionOffset layer2packetSectionSize layer2packetSectionData:bytes 128
    bgpNextAdjacentAsNumber bgpPrevAdjacentAsNumber exporterIPv4Address:address exporterIPv6Address:address
    droppedOctetDeltaCount droppedPacketDeltaCount droppedOctetTotalCount droppedPacketTotalCount flowEndReason
    commonPropertiesId observationPointId icmpTypeCodeIPv6 mplsTopLabelIPv6Address:address lineCardId portId
    meteringProcessId exportingProcessId templateId wlanChannelId wlanSSID:text flowId observationDomainId 150
    flowStartSeconds:s flowEndSeconds:s flowStartMilliseconds:ms flowEndMilliseconds:ms flowStartMicroseconds:us
    flowEndMicroseconds:us flowStartNanoseconds:ns flowEndNanoseconds:ns flowStartDeltaMicroseconds
    flowEndDeltaMicroseconds systemInitTimeMilliseconds:ms flowDurationMilliseconds flowDurationMicroseconds
    observedFlowTotalCount ignoredPacketTotalCount ignoredOctetTotalCount notSentFlowTotalCount
    notSentPacketTotalCount notSentOctetTotalCount destinationIPv6Prefix:address sourceIPv6Prefix:address
    postOctetTotalCount postPacketTotalCount flowKeyIndicator postMCastPacketTotalCount postMCastOctetTotalCount
    icmpTypeIPv4 icmpCodeIPv4 icmpTypeIPv6 icmpCodeIPv6 udpSourcePort udpDestinationPort tcpSourcePort
    tcpDestinationPort tcpSequenceNumber tcpAcknowledgementNumber tcpWindowSize tcpUrgentPointer tcpHeaderLength
    ipHeaderLength totalLengthIPv4 payloadLengthIPv6 ipTTL nextHeaderIPv6 mplsPayloadLength ipDiffServCodePoint
    ipPrecedence fragmentFlags octetDeltaSumOfSquares octetTotalSumOfSquares 200 mplsTopLabelTTL mplsLabelStackLength
    mplsLabelStackDepth mplsTopLabelExp ipPayloadLength udpMessageLength isMulticast ipv4IHL ipv4Options tcpOptions
    paddingOctets:bytes collectorIPv4Address:address collectorIPv6Address:address exportInterface
    exportProtocolVersion exportTransportProtocol collectorTransportPort exporterTransportPort tcpSynTotalCount
    tcpFinTotalCount tcpRstTotalCount tcpPshTotalCount tcpAckTotalCount tcpUrgTotalCount ipTotalLength
    postNATSourceIPv4Address:address postNATDestinationIPv4Address:address postNAPTSourceTransportPort
    postNAPTDestinationTransportPort natOriginatingAddressRealm natEvent initiatorOctets responderOctets firewallEvent
    ingressVRFID egressVRFID VRFname:text postMplsTopLabelExp tcpWindowScale biflowDirection ethernetHeaderLength
    ethernetPayloadLength ethernetTotalLength dot1qVlanId dot1qPriority dot1qCustomerVlanId dot1qCustomerPriority
    metroEvcId:text metroEvcType pseudoWireId 250 pseudoWireType pseudoWireControlWord ingressPhysicalInterface
    egressPhysicalInterface postDot1qVlanId postDot1qCustomerVlanId ethernetType postIpPrecedence
    collectionTimeMilliseconds:ms exportSctpStreamId maxExportSeconds:s maxFlowEndSeconds:s messageMD5Checksum:bytes
    messageScope minExportSeconds:s minFlowStartSeconds:s opaqueOctets:bytes sessionScope maxFlowEndMicroseconds:us
    maxFlowEndMilliseconds:ms maxFlowEndNanoseconds:ns minFlowStartMicroseconds:us minFlowStartMilliseconds:ms
    minFlowStartNanoseconds:ns collectorCertificate:bytes exporterCertificate:bytes dataRecordsReliability:truth
    observationPointType newConnectionDeltaCount connectionSumDurationSeconds connectionTransactionId
    postNATSourceIPv6Address:address postNATDestinationIPv6Address:address natPoolId natPoolName:text
    anonymizationFlags anonymizationTechnique informationElementIndex p2pTechnology:text tunnelTechnology:text
    encryptedTechnology:text 294 bgpValidityState IPSecSPI greKey natType initiatorPackets responderPackets 300
    observationDomainName:text selectionSequenceId selectorId informationElementId selectorAlgorithm
    samplingPacketInterval samplingPacketSpace samplingTimeInterval samplingTimeSpace samplingSize samplingPopulation
    samplingProbability:float dataLinkFrameSize ipHeaderPacketSection:bytes ipPayloadPacketSection:bytes
    dataLinkFrameSection:bytes mplsLabelStackSection:bytes mplsPayloadPacketSection:bytes selectorIdTotalPktsObserved
    selectorIdTotalPktsSelected absoluteError:float relativeError:float observationTimeSeconds:s
    observationTimeMilliseconds:ms observationTimeMicroseconds:us observationTimeNanoseconds:ns digestHashValue
    hashIPPayloadOffset hashIPPayloadSize hashOutputRangeMin hashOutputRangeMax hashSelectedRangeMin
    hashSelectedRangeMax hashDigestOutput:truth hashInitialiserValue selectorName:text upperCILimit:float
    lowerCILimit:float confidenceLevel:float informationElementDataType informationElementDescription:text
    informationElementName:text informationElementRangeBegin informationElementRangeEnd informationElementSemantics
    informationElementUnits privateEnterpriseNumber virtualStationInterfaceId:bytes virtualStationInterfaceName:text
    virtualStationUUID:bytes 350 virtualStationName:text layer2SegmentId layer2OctetDeltaCount layer2OctetTotalCount
    ingressUnicastPacketTotalCount ingressMulticastPacketTotalCount ingressBroadcastPacketTotalCount
    egressUnicastPacketTotalCount egressBroadcastPacketTotalCount monitoringIntervalStartMilliSeconds:ms
    monitoringIntervalEndMilliSeconds:ms portRangeStart portRangeEnd portRangeStepSize portRangeNumPorts
    staMacAddress:mac staIPv4Address:address wtpMacAddress:mac ingressInterfaceType egressInterfaceType
    rtpSequenceNumber userName:text applicationCategoryName:text applicationSubCategoryName:text
    applicationGroupName:text originalFlowsPresent originalFlowsInitiated originalFlowsCompleted
    distinctCountOfSourceIPAddress distinctCountOfDestinationIPAddress distinctCountOfSourceIPv4Address
    distinctCountOfDestinationIPv4Address distinctCountOfSourceIPv6Address distinctCountOfDestinationIPv6Address
    valueDistributionMethod rfc3550JitterMilliseconds rfc3550JitterMicroseconds rfc3550JitterNanoseconds
    dot1qDEI:truth dot1qCustomerDEI:truth flowSelectorAlgorithm flowSelectedOctetDeltaCount
    flowSelectedPacketDeltaCount flowSelectedFlowDeltaCount selectorIDTotalFlowsObserved selectorIDTotalFlowsSelected
    samplingFlowInterval samplingFlowSpacing flowSamplingTimeInterval flowSamplingTimeSpacing 400 hashFlowDomain
    transportOctetDeltaCount transportPacketDeltaCount originalExporterIPv4Address:address
    originalExporterIPv6Address:address originalObservationDomainId intermediateProcessId ignoredDataRecordTotalCount
    dataLinkFrameType sectionOffset sectionExportedOctets dot1qServiceInstanceTag:bytes dot1qServiceInstanceId
    dot1qServiceInstancePriority dot1qCustomerSourceMacAddress:mac dot1qCustomerDestinationMacAddress:mac 417
    postLayer2OctetDeltaCount postMCastLayer2OctetDeltaCount 420 postLayer2OctetTotalCount
    postMCastLayer2OctetTotalCount minimumLayer2TotalLength maximumLayer2TotalLength droppedLayer2OctetDeltaCount
    droppedLayer2OctetTotalCount ignoredLayer2OctetTotalCount notSentLayer2OctetTotalCount
    layer2OctetDeltaSumOfSquares layer2OctetTotalSumOfSquares layer2FrameDeltaCount layer2FrameTotalCount
    pseudoWireDestinationIPv4Address:address ignoredLayer2FrameTotalCount mibObjectValueInteger:signed
    mibObjectValueOctetString:bytes mibObjectValueOID:bytes mibObjectValueBits:bytes mibObjectValueIPAddress:address
    mibObjectValueCounter mibObjectValueGauge mibObjectValueTimeTicks mibObjectValueUnsigned mibObjectValueTable:bytes
    mibObjectValueRow:bytes mibObjectIdentifier:bytes mibSubIdentifier mibIndexIndicator mibCaptureTimeSemantics
    mibContextEngineID:bytes 450 mibContextName:text mibObjectName:text mibObjectDescription:text mibObjectSyntax:text
    mibModuleName:text mobileIMSI:text mobileMSISDN:text httpStatusCode sourceTransportPortsLimit
    httpRequestMethod:text httpRequestHost:text httpRequestTarget:text httpMessageVersion:text natInstanceID
    internalAddressRealm:bytes externalAddressRealm:bytes natQuotaExceededEvent natThresholdEvent httpUserAgent:text
    httpContentType:text httpReasonPhrase:text maxSessionEntries maxBIBEntries maxEntriesPerUser maxSubscribers
    maxFragmentsPendingReassembly addressPoolHighThreshold addressPoolLowThreshold addressPortMappingHighThreshold
    addressPortMappingLowThreshold addressPortMappingPerUserHighThreshold globalAddressMappingHighThreshold
    vpnIdentifier:bytes bgpCommunity 486 bgpExtendedCommunity:bytes 489 bgpLargeCommunity:bytes";
